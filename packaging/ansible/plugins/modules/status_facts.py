#!/usr/bin/python
"""polkit-privs status, as facts."""

DOCUMENTATION = r"""
module: status_facts
short_description: Gather the state of a host's polkit policy
version_added: 0.1.0
description:
  - Runs C(polkit-privs status), which tells whether the installed rules are those that the host's files give.
  - A host whose files are broken does not fail. Its state is V(error), and Ansible shows a warning.
extends_documentation_fragment:
  - polkit_default_privs.fleet.host
attributes:
  check_mode:
    description: It changes nothing.
    support: full
"""

EXAMPLES = r"""
- name: Gather the state of the polkit policy
  polkit_default_privs.fleet.status_facts:

- name: Fail on drift
  ansible.builtin.assert:
    that: ansible_facts.polkit_default_privs.state == 'current'
    fail_msg: "{{ ansible_facts.polkit_default_privs.reason }}"

- name: Fail if a package has broken an expectation
  ansible.builtin.assert:
    that: ansible_facts.polkit_default_privs.expectations_failed == 0
"""

RETURN = r"""
ansible_facts:
  description: Facts to add.
  returned: always
  type: complex
  contains:
    polkit_default_privs:
      description: What C(polkit-privs status --format json) prints.
      type: complex
      contains:
        state:
          description: V(current), V(stale), V(edited), V(missing), V(ineffective) or V(error).
          type: str
        reason:
          description: The state in a sentence; for V(error), the diagnostics.
          type: str
        profiles:
          description: The active profiles.
          returned: unless the state is V(error)
          type: list
          elements: str
        files:
          description: The files that were read, earliest first.
          returned: unless the state is V(error)
          type: list
          elements: str
        digest:
          description: Of the rules that the files give. Hosts with the same policy have the same one.
          type: str
        installed_digest:
          description: Of the installed rules; null if they are missing, edited or another tool's.
          type: str
        expectations:
          description: The number of the host's expectations; null if they could not be checked.
          type: int
        expectations_failed:
          description: How many of them fail under the installed rules; null if they could not be checked.
          type: int
"""

from ansible.module_utils.basic import AnsibleModule

from ..module_utils.program import HOST_OPTIONS, RefusedError, run


def main() -> None:
    module = AnsibleModule(argument_spec=HOST_OPTIONS, supports_check_mode=True)
    try:
        status = run(module, ["status"])
    except RefusedError as error:
        module.warn(str(error))
        unknown = dict.fromkeys(["digest", "installed_digest", "expectations", "expectations_failed"])
        status = {"state": "error", "reason": str(error), **unknown}
    module.exit_json(changed=False, ansible_facts={"polkit_default_privs": status})


if __name__ == "__main__":
    main()
