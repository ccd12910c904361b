"""What the user describes: domain, materials, loads and QoIs, read and checked."""

from .model import Case
from .read import bundled_cases, parse_case

__all__ = ["Case", "bundled_cases", "parse_case"]
