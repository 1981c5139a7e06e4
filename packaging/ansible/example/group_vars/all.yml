---
polkit_privs_profile: standard
polkit_privs_drop_ins:
  - src: 50-disks.local
polkit_privs_expectations:
  - src: disks.toml
