"""Tuning tasks from YAHPO Gym: networks that predict what a real training would score.

The networks are by Pfisterer, Schneider, Moosbauer, Binder and Bischl (2022). The variable
YAHPO_DATA must name a clone of github.com/slds-lmu/yahpo_data, at version 1.0.2.
"""

from __future__ import annotations

import functools
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from sso_tune import Float, Int

Params = dict[str, Any]

# The XGBoost instances are among those on which no corner has a false accuracy of exactly 1.
_INSTANCES = {
    "lcbench": "3945 7593 34539 126025 126026 126029 146212 167104 167149 167152 167161 167168 "
    "167181 167184 167185",
    "rbv2_xgboost": "3 11 14 22 29 38 44 181 188 307 334 377 1049 1053 1464",
}
TASKS = [f"{name}/{instance}" for name, ids in _INSTANCES.items() for instance in ids.split()]


@dataclass(frozen=True)
class Scenario:
    """How to query one network: its inputs in order, and which output is the accuracy."""

    instance_input: str
    choice_inputs: tuple[str, ...]
    number_inputs: tuple[str, ...]
    # These inputs are held at the given values, and are not searched.
    full_fidelity: dict[str, float]
    accuracy_output: int
    perfect_accuracy: float


SCENARIOS = {
    "lcbench": Scenario(
        instance_input="OpenML_task_id",
        choice_inputs=(),
        number_inputs=(
            *("epoch", "batch_size", "learning_rate", "momentum"),
            *("weight_decay", "num_layers", "max_units", "max_dropout"),
        ),
        full_fidelity={"epoch": 52},
        accuracy_output=1,
        perfect_accuracy=100,
    ),
    "rbv2_xgboost": Scenario(
        instance_input="task_id",
        choice_inputs=("booster", "num.impute.selected.cpo"),
        number_inputs=(
            *("nrounds", "eta", "gamma", "lambda", "alpha", "subsample", "max_depth"),
            *("min_child_weight", "colsample_bytree", "colsample_bylevel"),
            *("rate_drop", "skip_drop", "trainsize", "repl"),
        ),
        full_fidelity={"trainsize": 1, "repl": 10},
        accuracy_output=0,
        perfect_accuracy=1,
    ),
}


class Network:
    """The network of one scenario, with the space that it was fitted on."""

    def __init__(self, name: str) -> None:
        if "YAHPO_DATA" not in os.environ:
            raise SystemExit("Set YAHPO_DATA to a clone of github.com/slds-lmu/yahpo_data.")
        folder, self._scenario = Path(os.environ["YAHPO_DATA"], name), SCENARIOS[name]
        self._codes = json.loads((folder / "encoding.json").read_text())
        config = json.loads((folder / "config_space.json").read_text())
        self.space = _space(config, self._scenario)
        by_name = {described["name"]: described for described in config["hyperparameters"]}
        self.instances = by_name[self._scenario.instance_input]["choices"]
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(folder / "model.onnx", options)
        self._input_names = [given.name for given in self._session.get_inputs()]

    def error_rate(self, instance: str, params: Params) -> float:
        """Predict the share of wrong answers that training with these settings would give."""
        scenario = self._scenario
        values = {scenario.instance_input: instance, **params, **scenario.full_fidelity}
        coded = (scenario.instance_input, *scenario.choice_inputs)
        codes = np.array([[self._codes[name][values[name]] for name in coded]], np.int32)
        numbers = np.array([[values.get(name, 0) for name in scenario.number_inputs]], np.float32)
        inputs = dict(zip(self._input_names, (codes, numbers), strict=True))
        outputs = self._session.run(None, inputs)[0][0]
        return 1 - float(outputs[scenario.accuracy_output]) / scenario.perfect_accuracy


network = functools.cache(Network)


def _space(config: dict[str, Any], scenario: Scenario) -> list[Params]:
    """Translate a ConfigSpace file to a search space, as a list of dicts.

    If some parameters are conditional, there is one dict for each value of their parent.
    """
    parameters = {
        described["name"]: _parameter(described)
        for described in config["hyperparameters"]
        if described["name"] not in (scenario.instance_input, *scenario.full_fidelity)
    }
    if not config["conditions"]:
        return [parameters]
    [parent] = {condition["parent"] for condition in config["conditions"]}
    applies_to = {
        condition["child"]: condition.get("values") or [condition["value"]]
        for condition in config["conditions"]
    }
    options = parameters.pop(parent)
    return [
        {parent: [option]}
        | {
            name: kind
            for name, kind in parameters.items()
            if option in applies_to.get(name, options)
        }
        for option in options
    ]


def _parameter(described: dict[str, Any]) -> Any:
    if described["type"] == "categorical":
        return described["choices"]
    kind = Int if described["type"] == "uniform_int" else Float
    return kind(described["lower"], described["upper"], log=described["log"])
