"""No cluster is at hand, so the manifests are held to Kubernetes's schemas and to our own settings."""

import kubernetes_validate
import pytest
import yaml

from hrvstream import __version__
from hrvstream.config import load_settings
from tests.support.clusters import DEPLOY

FOLDER = DEPLOY / "kubernetes"
OBJECTS = {one["kind"]: one for one in yaml.safe_load_all((FOLDER / "workers.yaml").read_text())}


@pytest.mark.parametrize("kind", OBJECTS)
def test_each_object_fits_its_schema(kind):
    assert kubernetes_validate.validate(OBJECTS[kind], "1.32", strict=True)


def test_the_pod_gives_the_settings_all_that_they_name():
    settings = load_settings(FOLDER / "hrvstream.toml")
    settings.web.check_exposure(settings.http, "web")
    (container,) = OBJECTS["Deployment"]["spec"]["template"]["spec"]["containers"]
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    secrets = (settings.mqtt.password_file, settings.mqtt.ca_file, settings.web.password_file)
    assert {str(path.parent) for path in secrets} == {mounts["secrets"]}
    assert container["args"][-1] == f"{mounts['settings']}/hrvstream.toml"
    assert container["ports"][0]["containerPort"] == settings.http.port
    assert yaml.safe_load((FOLDER / "kustomization.yaml").read_text())["images"][0]["newTag"] == __version__
