"""The paths of the data that ships with the package."""

from pathlib import Path

YAZ_DEMAND = Path(__file__).with_name("yaz_demand.csv")
YAZ_FEATURES = Path(__file__).with_name("yaz_features.csv")
