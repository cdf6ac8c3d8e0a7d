from .registry import build, names, register

__all__ = ["build", "names", "register"]
