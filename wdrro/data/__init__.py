"""Users' tables, samplers and the bundled data set. Importing this package loads nothing heavy."""

from pathlib import Path

YAZ_DEMAND = Path(__file__).with_name("yaz_demand.csv")
YAZ_FEATURES = Path(__file__).with_name("yaz_features.csv")
