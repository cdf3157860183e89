"""The version of the package, and of the folder that a benchmark run writes."""

VERSION = "0.2.0"
RUN_FORMAT = 2
