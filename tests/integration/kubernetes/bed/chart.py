"""The Helm chart, rendered offline and applied with plain API calls."""

from pathlib import Path

import helm_python
import yaml

from tests.integration.kubernetes.bed.objects import namespace

CHART = Path(__file__).parents[4] / "deploy/helm/tausched"
IMAGE = {"image": {"repository": "tausched-test"}}


def render(values, into):
    with helm_python.Chart.load(CHART) as chart:
        files = chart.render(IMAGE | values, name="tausched", namespace=into)
    return [item for text in files.values() for item in yaml.safe_load_all(text) if item]


def install(api, into, **values):
    """Returns a token of the chart's service account, so that the adapter has just its shipped role."""
    api.create([namespace(into), *render(values, into)])
    path = f"/api/v1/namespaces/{into}/serviceaccounts/tausched/token"
    return api.call("POST", path, {"spec": {"expirationSeconds": 86400}})["status"]["token"]
