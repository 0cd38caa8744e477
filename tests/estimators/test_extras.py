import importlib
import sys

import pytest

import wdrro.estimators


def uninstall(monkeypatch, *libraries):
    for name in list(sys.modules):
        if name.startswith("wdrro.estimators.") or name.partition(".")[0] in libraries:
            monkeypatch.delitem(sys.modules, name)
    for library in libraries:
        monkeypatch.setitem(sys.modules, library, None)


@pytest.mark.parametrize(
    ("name", "extra"), [("NewsvendorRegressor", "sklearn"), ("RegretMeanCVaR", "skfolio")]
)
def test_a_missing_library_names_the_extra(name, extra, monkeypatch):
    uninstall(monkeypatch, "sklearn", "skfolio")
    with pytest.raises(ImportError, match=rf"pip install 'wdrro\[{extra}\]'") as caught:
        getattr(wdrro.estimators, name)
    assert isinstance(caught.value, wdrro.WdrroError)


def test_the_regressor_needs_no_skfolio(monkeypatch):
    importlib.import_module("wdrro.estimators.newsvendor")  # so that the first import is the one restored
    uninstall(monkeypatch, "skfolio")
    model = wdrro.estimators.NewsvendorRegressor(2, 10, radius=0).fit([[0], [1]], [3, 3])
    assert model.predict([[0]]).tolist() == [3]
