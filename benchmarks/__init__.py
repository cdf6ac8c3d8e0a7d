"""Speed and memory of eegdl beside braindecode and Captum. Run ``python -m benchmarks``."""

import os

# The memory profiler chatters, and reads these when torch is imported.
os.environ.setdefault("KINETO_LOG_LEVEL", "6")
os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")
