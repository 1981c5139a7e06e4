"""The documentation of the options in module_utils/program.py."""


class ModuleDocFragment:
    DOCUMENTATION = r"""
options:
  root:
    description: Work on the tree below this directory, such as an image, and not on the running system.
    type: path
  executable:
    description: The name or path of the program.
    type: path
    default: polkit-privs
requirements:
  - polkit-default-privs on the host
author:
  - The polkit-default-privs contributors
"""
