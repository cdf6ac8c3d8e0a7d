"""Files and simulators to trials, and splits of them."""
