---
galaxy_info:
  author: The polkit-default-privs contributors
  description: Sets a host's polkit profile, drop-ins and expectations, and gathers its status
  license: MIT OR Apache-2.0
  min_ansible_version: "2.16"
  platforms:
    - name: GenericLinux
      versions: [all]
allow_duplicates: true
