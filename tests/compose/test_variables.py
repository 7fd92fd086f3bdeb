import re

from apnc.proto.settings import ENVIRONMENT_PREFIX, Settings
from support.checkout import CHECKOUT


def test_the_compose_file_hands_on_every_setting_and_nothing_else():
    text = (CHECKOUT / "docker-compose.yml").read_text()
    named = re.findall(r"[A-Z]\w+", re.search(r"environment: \[(.*?)\]", text, re.DOTALL)[1])
    assert set(named) == {ENVIRONMENT_PREFIX + name.upper() for name in Settings.model_fields}
