"""The controller's part of the push module: reading the files that `src` names."""

from __future__ import annotations

import base64
import os
from typing import Any

from ansible.errors import AnsibleActionFail, AnsibleError
from ansible.plugins.action import ActionBase

from ..plugin_utils.sources import find

# What to write in place of a null. The module cannot tell a null from an option that is omitted.
INSTEAD_OF_NULL = {
    "profile": "name a profile, or leave it undefined to keep the host's",
    "drop_ins": "write [] to remove the pushed files, or leave it undefined to keep them",
    "expectations": "write [] to remove the pushed files, or leave it undefined to keep them",
}


class ActionModule(ActionBase):
    def run(self, tmp: None = None, task_vars: dict[str, Any] | None = None) -> dict[str, Any]:
        result: dict[str, Any] = super().run(tmp, task_vars)
        arguments = dict(self._task.args)
        for option, advice in INSTEAD_OF_NULL.items():
            # Before ansible-core 2.19, a template can turn a null into an empty string.
            if option in arguments and arguments[option] in (None, ""):
                raise AnsibleActionFail(f"{option} is null; {advice}")
        for option in ("drop_ins", "expectations"):
            if isinstance(arguments.get(option), list):
                arguments[option] = [self._with_content(file, task_vars or {}) for file in arguments[option]]
        try:
            result.update(self._execute_module(module_args=arguments, task_vars=task_vars))
        finally:
            self._remove_tmp_path(self._connection._shell.tmpdir)
        return result

    def _with_content(self, file: object, task_vars: dict[str, Any]) -> object:
        """`file` with its bytes in place of `src`. Whatever else is wrong with it, the module reports."""
        if not isinstance(file, dict) or not isinstance(file.get("src"), str):
            return file
        if file.get("content_base64") is not None:
            return file
        source = file["src"]
        try:
            # This decrypts a file that is in a vault.
            path = self._loader.get_real_file(find(self, source, task_vars))
            try:
                with open(path, "rb") as opened:
                    content = base64.b64encode(opened.read()).decode()
            finally:
                self._loader.cleanup_tmp_file(path)
        except (AnsibleError, OSError) as error:
            raise AnsibleActionFail(f"cannot read {source}: {error}") from None
        name = file.get("name") or os.path.basename(source)
        return {**file, "name": name, "src": None, "content_base64": content}
