---
argument_specs:
  main:
    short_description: Set a host's polkit profile, drop-ins and expectations, and gather its status
    description:
      - The variables are the options of M(polkit_default_privs.fleet.push), whose result is in C(polkit_privs_result).
      - The status is in C(ansible_facts.polkit_default_privs).
    options:
      polkit_privs_packages:
        description: The .deb and .rpm files that M(polkit_default_privs.fleet.install) installs first.
        type: list
        elements: path
        default: []
      polkit_privs_profile:
        description: The profiles. If not defined, the host keeps its own.
        type: list
        elements: str
      polkit_privs_drop_ins:
        description: All drop-ins, each with C(src), or with C(name) and C(content). If not defined, they stay.
        type: list
        elements: dict
      polkit_privs_expectations:
        description: All expectations, given in the same way. If not defined, they stay.
        type: list
        elements: dict
      polkit_privs_owner:
        description: The name to push under.
        type: str
        default: default
      polkit_privs_adopt:
        description: Replace and take over files of the same name that this owner did not push.
        type: bool
        default: false
      polkit_privs_retire_expectations:
        description: Do not hold the new policy to the expectations that this push changes or removes.
        type: bool
        default: false
      polkit_privs_force:
        description: Go ahead even if expectations fail.
        type: bool
        default: false
      polkit_privs_allow_spawn:
        description: Run the helper programs that the host's rules spawn.
        type: bool
        default: false
      polkit_privs_root:
        description: Work on the tree below this directory, and not on the running system.
        type: path
      polkit_privs_executable:
        description: The name or path of the program.
        type: path
        default: polkit-privs
      polkit_privs_report_changes:
        description: Whether the push counts as a change in the recap. Turn it off for a trial in check mode.
        type: bool
        default: true
