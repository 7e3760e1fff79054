import re
from pathlib import Path

MANUAL = Path(__file__).parents[2] / "docs" / "flows.md"


def test_the_script_in_the_manual_prints_what_the_manual_says(capsys):
    pattern = r"```python\n(.*?)```.*?```text\n(.*?)```"
    script, printed = re.search(pattern, MANUAL.read_text(encoding="utf-8"), re.DOTALL).groups()
    exec(script, {})
    assert capsys.readouterr().out == printed
