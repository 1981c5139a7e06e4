"""The controller's part of the install module: sending the packages to the host."""

from __future__ import annotations

import os
from typing import Any

from ansible.errors import AnsibleActionFail, AnsibleError
from ansible.plugins.action import ActionBase

from ..plugin_utils.sources import find


class ActionModule(ActionBase):
    TRANSFERS_FILES = True

    def run(self, tmp: None = None, task_vars: dict[str, Any] | None = None) -> dict[str, Any]:
        result: dict[str, Any] = super().run(tmp, task_vars)
        arguments = dict(self._task.args)
        sources = arguments.get("src")
        sources = [sources] if isinstance(sources, str) else sources
        try:
            if not isinstance(sources, list) or not all(isinstance(source, str) for source in sources):
                raise AnsibleActionFail("src must be the path of a package, or a list of paths")
            arguments["src"] = [self._send(source, task_vars or {}) for source in sources]
            self._fixup_perms2([self._connection._shell.tmpdir, *arguments["src"]])
            result.update(self._execute_module(module_args=arguments, task_vars=task_vars))
        finally:
            self._remove_tmp_path(self._connection._shell.tmpdir)
        return result

    def _send(self, source: str, task_vars: dict[str, Any]) -> str:
        """Copies a package into the task's directory on the host, and returns its path there."""
        shell = self._connection._shell
        try:
            path = find(self, source, task_vars)
            return str(self._transfer_file(path, shell.join_path(shell.tmpdir, os.path.basename(path))))
        except (AnsibleError, OSError) as error:
            raise AnsibleActionFail(f"cannot send {source}: {error}") from None
