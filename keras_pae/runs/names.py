"""What a run folder holds, and the version of its format."""

FORMAT_VERSION = 3

MODEL = "model.keras"
METRICS = "metrics.json"
REPORT = "report.html"
SETTINGS = "run.json"
STATE = "checkpoint"  # a folder, while the run is unfinished
LOCK = ".lock"  # while a process works on the run
REPLACEMENT = ".replacement"  # a folder, for the moment in which a finished run takes the place of an old one

# What a search adds.
SEARCH = "search"  # keras-tuner's folder
SEARCH_STAMP = "search.json"  # in that folder
TRIALS_TABLE = "trials.csv"
TRIALS_FIGURE = "trade_off.png"
