"""Finding the files on the controller that a task names."""

from __future__ import annotations

import os
from typing import Any

from ansible.errors import AnsibleActionFail

COLLECTION = os.path.realpath(os.path.join(__file__, "..", "..", ".."))


def find(action: Any, source: str, task_vars: dict[str, Any]) -> str:  # noqa: ANN401
    """The path of `source`, for the action plugin `action`.

    A relative name is found as `copy` finds it, which is beside the playbook. Beside one of the
    collection's playbooks there is nothing of the user's, so the inventory's directory stands in
    for it, and then the working directory.
    """
    playbook_dir = os.path.realpath(action._loader.get_basedir())
    is_shipped = playbook_dir == os.path.join(COLLECTION, "playbooks")
    if not is_shipped or os.path.isabs(os.path.expanduser(source)):
        return str(action._find_needle("files", source))
    directories = [str(path) for path in (task_vars.get("inventory_dir"), os.getcwd()) if path]
    paths = [os.path.join(directory, below, source) for directory in directories for below in ("files", "")]
    for path in paths:
        if os.path.exists(path):
            return path
    raise AnsibleActionFail("there is no such file; looked for " + ", ".join(dict.fromkeys(paths)))
