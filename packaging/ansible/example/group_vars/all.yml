---
polkit_privs_profile: standard
polkit_privs_drop_ins:
  - src: "{{ inventory_dir }}/files/50-disks.local"
polkit_privs_expectations:
  - src: "{{ inventory_dir }}/files/disks.toml"
