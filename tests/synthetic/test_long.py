import datetime

import numpy as np
import pandas as pd
import pytest

import sklearn_cace as sc


def long():
    frame = pd.DataFrame(
        {"town": np.repeat(["Ash", "Birch", "Cedar"], 4), "year": [8, 9, 10, 11] * 3, "sales": np.arange(12.0)}
    )
    return frame.assign(income=frame.sales.mask(frame.year == 8) * 10).sample(frac=1, random_state=0)


def reshape(frame, **changes):
    return sc.panel_from_long(
        frame, **{"unit": "town", "time": "year", "outcome": "sales", "treated": "Birch", "start": 11, **changes}
    )


def test_shapes_and_predictor_means():
    panel = reshape(long(), predictors=[("income", range(8, 11)), ("sales", 9)])
    assert panel.X.to_dict("list") == {"Ash": [0, 1, 2, 3], "Cedar": [8, 9, 10, 11]}
    assert (panel.y.tolist(), panel.d.tolist()) == ([4, 5, 6, 7], [0, 0, 0, 1])
    assert panel.predictors.loc[["income 8 to 10", "sales 9"], ["Ash", "Birch"]].to_numpy().tolist() == [
        [15, 55],
        [1, 5],
    ]


@pytest.mark.parametrize(
    "as_period", [pd.Timestamp, str, datetime.date.fromisoformat, lambda text: pd.Period(text, "M")]
)
def test_dates_work_as_periods(as_period):
    frame = long()
    frame["year"] = [as_period(f"2020-{month:02}-01") for month in frame.year]
    panel = reshape(frame, start="2020-10-01", predictors=[("sales", ["2020-08-01", "2020-09-01"])])
    assert panel.d.tolist() == [0, 0, 1, 1]
    assert panel.predictors.Birch.item() == 4.5


def test_mistakes_are_named():
    frame = long()
    for table, changes, message in [
        (pd.concat([frame, frame.loc[[5]]]), {}, "more than one row: 'Birch in 9'"),
        (frame.drop(index=2), {}, "missing for 'Ash in 10'"),
        (frame, {"treated": "birch"}, "Did you mean 'Birch'"),
        (frame, {"outcome": "sale"}, "Did you mean 'sales'"),
        (frame, {"start": 20}, "20, which is not one of the periods"),
        (frame, {"start": 8}, "first period"),
        (frame, {"predictors": [("income", [8])]}, "missing in all its periods"),
        (frame, {"predictors": [("sales", [11])], "start": 10}, "periods before the start"),
        (frame.astype({"year": str}), {}, "no clear order"),
    ]:
        with pytest.raises(ValueError, match=message):
            reshape(table, **changes)
