#!/usr/bin/python
"""polkit-privs push, as a module."""

DOCUMENTATION = r"""
module: push
short_description: Set a host's polkit profile, drop-ins and expectations, all or none
version_added: 0.1.0
description:
  - Runs C(polkit-privs push), which validates the whole candidate on the host before any file moves.
  - A malformed file, an unknown profile or a broken expectation fails the task and leaves the host as it was.
  - Files that the same O(owner) pushed before, and that are no longer listed, are removed. No other file is.
extends_documentation_fragment:
  - polkit_default_privs.fleet.host
attributes:
  check_mode:
    description: It validates the candidate, and fails where a real run would refuse it.
    support: full
  diff_mode:
    description: It shows the changed files and the changed decisions, loosenings first.
    support: full
options:
  profile:
    description:
      - The profiles, such as V(restrictive); later ones win.
      - If omitted, the host keeps its own. Null is an error.
    type: list
    elements: str
  drop_ins:
    description:
      - All files that the host is to have in C(/etc/polkit-default-privs/local.d) from this O(owner).
      - Their names end in C(.local).
      - If omitted, they stay as they are. V([]) removes them. Null is an error.
    type: list
    elements: dict
    suboptions: &file
      name:
        description: The file's name on the host. The default is that of C(src).
        type: str
      src:
        description:
          - A file on the controller, found as M(ansible.builtin.copy) finds it, and sent unchanged.
          - Under the collection's own playbook, a relative name is looked for beside the inventory, and then
            in the working directory; each time first in C(files).
        type: path
      content:
        description: The file's text.
        type: str
      content_base64:
        description: The file's bytes.
        type: str
  expectations:
    description:
      - All files that the host is to have in C(/etc/polkit-default-privs/tests.d) from this O(owner).
      - Their names end in C(.toml).
      - If omitted, they stay as they are. V([]) removes them. Null is an error.
    type: list
    elements: dict
    suboptions: *file
  owner:
    description: The name to push under. Give each task that pushes to the same host its own.
    type: str
    default: default
  adopt:
    description: Replace and take over files of the same name that this O(owner) did not push.
    type: bool
    default: false
  retire_expectations:
    description: Do not hold the new policy to the expectations that this push changes or removes.
    type: bool
    default: false
  force:
    description: Go ahead even if expectations fail. The host logs this.
    type: bool
    default: false
  allow_spawn:
    description: Run the helper programs that the host's rules spawn, where a decision depends on one.
    type: bool
    default: false
"""

EXAMPLES = r"""
- name: Set the polkit policy
  polkit_default_privs.fleet.push:
    profile: restrictive
    drop_ins:
      - src: 50-disks.local
      - name: 60-operators.local
        content: |
          unix-group:wheel  org.freedesktop.packagekit.*  inherit:inherit:yes
    expectations:
      - src: disks.toml

- name: Remove all that was pushed
  polkit_default_privs.fleet.push:
    drop_ins: []
    expectations: []
    retire_expectations: true
"""

RETURN = r"""
rules_changed:
  description: Whether the generated rules file was, or would be, replaced.
  returned: success
  type: bool
profiles:
  description: The active profiles after the push.
  returned: success
  type: list
  elements: str
digest:
  description: Of the rules after the push. Hosts with the same policy have the same one.
  returned: success
  type: str
written:
  description: The files that were added or replaced, other than the generated one.
  returned: success
  type: list
  elements: str
removed:
  description: The files that were removed.
  returned: success
  type: list
  elements: str
decisions:
  description:
    - The changed decisions, as in the C(changes) of C(polkit-privs diff --format json).
    - Null, with a warning, if they could not be worked out.
  returned: success
  type: list
  elements: dict
  sample:
    - action: org.freedesktop.login1.reboot
      user: guest
      session: active
      before: "yes"
      after: auth_admin
      direction: stricter
"""

import base64
import os
import re
import tempfile
from typing import Any

from ansible.module_utils.basic import AnsibleModule

from ..module_utils.program import HOST_OPTIONS, RefusedError, run

FILES = {
    "type": "list",
    "elements": "dict",
    "options": {
        "name": {"type": "str"},
        "src": {"type": "path"},
        "content": {"type": "str"},
        "content_base64": {"type": "str"},
    },
}
SWITCHES = ("adopt", "retire_expectations", "force", "allow_spawn")
OPTIONS = {
    "profile": {"type": "list", "elements": "str"},
    "drop_ins": FILES,
    "expectations": FILES,
    "owner": {"type": "str", "default": "default"},
    **{switch: {"type": "bool", "default": False} for switch in SWITCHES},
    **HOST_OPTIONS,
}

# What could steer the terminal on which Ansible shows a diff.
UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def content_of(file: "dict[str, Any]") -> bytes:
    """The action plugin has by now turned `src` into `content_base64`."""
    text, encoded = file["content"], file["content_base64"]
    if (text is None) == (encoded is None) or file["src"] is not None:
        raise ValueError("give exactly one of src, content and content_base64")
    if text is None:
        return base64.b64decode("".join(encoded.split()), validate=True)
    return bytes(text, "utf-8", "surrogateescape")


def stage(files: "list[dict[str, Any]]", directory: str) -> None:
    """Writes `files` into a new directory. The program judges all names that can get there."""
    os.mkdir(directory, 0o700)
    for file in files:
        name = file["name"] or ""
        try:
            if not name or name.startswith(".") or "/" in name:
                raise ValueError("give a name that has no slash and does not start with a dot")
            content = content_of(file)
            path = os.path.join(directory.encode(), name.encode())
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as staged:
                staged.write(content)
        except FileExistsError:
            raise ValueError(f"{name!r} is listed twice") from None
        except (OSError, ValueError) as error:
            raise ValueError(f"{name!r}: {error}") from None


def arguments_for(module: AnsibleModule, scratch: str) -> "list[str]":
    params = module.params
    arguments = ["push", "--owner=" + params["owner"]]
    arguments += [flag(switch) for switch in SWITCHES if params[switch]]
    if module.check_mode:
        arguments.append("--dry-run")
    if params["profile"] is not None:
        arguments.append("--profile=" + " ".join(params["profile"]))
    for option in ("drop_ins", "expectations"):
        if params[option] is not None:
            directory = os.path.join(scratch, option)
            try:
                stage(params[option], directory)
            except ValueError as error:
                module.fail_json(msg=f"{option}: {error}")
            arguments.append(f"{flag(option)}={directory}")
    return arguments


def printable(text: "str | None") -> str:
    return UNPRINTABLE.sub(lambda found: ascii(found.group())[1:-1], text or "")


def diff_of(report: "dict[str, Any]") -> "list[dict[str, str]]":
    diff = [
        {
            "before_header": file["path"],
            "after_header": file["path"],
            "before": printable(file["before"]),
            "after": printable(file["after"]),
        }
        for file in report["files"]
    ]
    if report["diff_text"]:
        diff.append({"prepared": report["diff_text"]})
    return diff


def decisions_of(report: "dict[str, Any]") -> "list[dict[str, Any]] | None":
    if report["diff"] is None:
        return None if report["rules_changed"] else []
    return list(report["diff"]["changes"])


def main() -> None:
    module = AnsibleModule(argument_spec=OPTIONS, supports_check_mode=True)
    with tempfile.TemporaryDirectory(dir=module.tmpdir) as scratch:
        try:
            report = run(module, arguments_for(module, scratch))
        except RefusedError as error:
            module.fail_json(msg=str(error).replace(scratch + os.sep, ""), rc=error.code)
    result = {key: report[key] for key in ("changed", "rules_changed", "profiles", "digest")}
    if module._diff:
        result["diff"] = diff_of(report)
    result.update(
        written=[file["path"] for file in report["files"] if file["after"] is not None],
        removed=[file["path"] for file in report["files"] if file["after"] is None],
        decisions=decisions_of(report),
    )
    if report.get("expectations_fail"):
        cause = "expectations fail that were failing before the push, which loosens nothing"
        module.fail_json(msg=f"{cause}; see the warnings", rc=3, **result)
    module.exit_json(**result)


if __name__ == "__main__":
    main()
