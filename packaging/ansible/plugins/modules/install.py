#!/usr/bin/python
"""Installing polkit-privs from package files."""

DOCUMENTATION = r"""
module: install
short_description: Install polkit-privs from .deb or .rpm files on the controller
version_added: 0.2.0
description:
  - Sends the packages to the host and installs them with dpkg or rpm, unless that version is installed.
  - An older package replaces a newer one. No repository is used, and no signature is checked.
attributes:
  check_mode:
    description: It tells whether a package would be installed.
    support: full
  diff_mode:
    description: It shows no difference.
    support: none
options:
  src:
    description:
      - The packages. A host whose packages dpkg manages takes the .deb files, and any other the .rpm files.
      - They are found as the C(src) of M(polkit_default_privs.fleet.push) is.
    type: list
    elements: path
    required: true
  root:
    description: Install into the tree below this directory, such as an image, and not on the running system.
    type: path
author:
  - The polkit-default-privs contributors
"""

EXAMPLES = r"""
- name: Install polkit-privs on Debian, RHEL and SUSE hosts
  polkit_default_privs.fleet.install:
    src:
      - polkit-default-privs_0.3.0-1_amd64.deb
      - polkit-privs-0.3.0-1.x86_64.rpm
"""

RETURN = r"""
installed:
  description: The names of the files that were, or would be, installed.
  returned: success
  type: list
  elements: str
postponed:
  description: Whether check mode kept a package from being installed.
  returned: success
  type: bool
"""

import os

from ansible.module_utils.basic import AnsibleModule


def output(module: AnsibleModule, command: "list[str]", check: bool = True) -> str:
    """What `command` prints. With `check`, its failure is the task's."""
    # dpkg refuses to run without these directories, which a login over SSH may lack.
    path = os.environ.get("PATH", "/usr/bin:/bin") + ":/usr/sbin:/sbin"
    code, stdout, stderr = module.run_command(
        command, environ_update={"PATH": path}, expand_user_and_vars=False
    )
    if check and code != 0:
        module.fail_json(msg=f"{command[0]} failed: {stderr.strip() or stdout.strip()}", rc=code)
    return str(stdout)


def has_deb(module: AnsibleModule, root: str, path: str) -> bool:
    fields = "${Package} ${Version} ${Architecture}"
    wanted = output(module, ["dpkg-deb", "--show", f"--showformat={fields}", path])
    query = ["dpkg-query", f"--admindir={root}/var/lib/dpkg", "--show"]
    query += [f"--showformat={fields} ${{db:Status-Status}}", wanted.split()[0]]
    return output(module, query, check=False) == f"{wanted} installed"


def has_rpm(module: AnsibleModule, root: str, path: str) -> bool:
    query = ["rpm", f"--root={root}", "--query", "--queryformat=%{NAME}-%{VERSION}-%{RELEASE}.%{ARCH}"]
    wanted = output(module, [*query, "--package", path])
    return output(module, [*query, wanted], check=False) == wanted


def main() -> None:
    module = AnsibleModule(
        argument_spec={
            "src": {"type": "list", "elements": "path", "required": True},
            "root": {"type": "path"},
        },
        supports_check_mode=True,
    )
    root = os.path.abspath(module.params["root"] or "/")
    for path in module.params["src"]:
        if not path.endswith((".deb", ".rpm")):
            module.fail_json(msg=f"{os.path.basename(path)} is neither a .deb nor an .rpm")
    # A host can have either tool without being managed by it. dpkg's database is then empty.
    status = os.path.join(root, "var/lib/dpkg/status")
    if os.path.isfile(status) and os.path.getsize(status) > 0:
        suffix, has, install = ".deb", has_deb, ["dpkg", f"--root={root}", "--install"]
    else:
        suffix, has, install = ".rpm", has_rpm, ["rpm", f"--root={root}", "--upgrade", "--oldpackage"]
    paths = [path for path in module.params["src"] if path.endswith(suffix)]
    if not paths:
        module.fail_json(msg=f"this host needs a package that ends in {suffix}, and none is given")
    missing = [path for path in paths if not has(module, root, path)]
    if missing and not module.check_mode:
        output(module, install + missing)
    module.exit_json(
        changed=bool(missing),
        installed=[os.path.basename(path) for path in missing],
        postponed=bool(missing) and module.check_mode,
    )


if __name__ == "__main__":
    main()
