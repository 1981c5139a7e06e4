"""Running polkit-privs for a module."""

import json
import re
from typing import Any

from ansible.module_utils.basic import AnsibleModule

HOST_OPTIONS = {
    "root": {"type": "path"},
    "executable": {"type": "path", "default": "polkit-privs"},
}

# "Done", and "the answer is no".
ANSWERED = (0, 3)


class RefusedError(Exception):
    """The program failed. The message holds its diagnostics."""

    def __init__(self, code: int, diagnostics: str) -> None:
        super().__init__(diagnostics.strip() or f"polkit-privs ended with status {code}")
        self.code = code


def run(module: AnsibleModule, arguments: "list[str]") -> "dict[str, Any]":
    """Returns the JSON that a command prints, and hands its warnings on to Ansible."""
    name, root = module.params["executable"], module.params["root"]
    program = name if "/" in name else module.get_bin_path(name)
    if program is None:
        advice = "install polkit-default-privs, as polkit_privs_packages does, or set `executable`"
        module.fail_json(msg=f"{name} is not on this host: {advice}")
    host = [] if root is None else [f"--root={root}"]
    code, stdout, stderr = module.run_command(
        [program, *host, *arguments, "--format=json"],
        environ_update={"NO_COLOR": "1"},
        expand_user_and_vars=False,
    )
    if code not in ANSWERED:
        raise RefusedError(code, stderr)
    for diagnostic in re.sub(r"(?m)^(?=warning|note)", "\0", stderr).split("\0"):
        if diagnostic.strip():
            module.warn(diagnostic.strip())
    answer: dict[str, Any] = json.loads(stdout)
    return answer
