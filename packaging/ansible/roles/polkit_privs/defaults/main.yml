---
# polkit_privs_profile, polkit_privs_drop_ins and polkit_privs_expectations have no default:
# what is not defined stays as it is on the host. A null, as a list without items is, is an error.
polkit_privs_packages: []
polkit_privs_owner: default
polkit_privs_adopt: false
polkit_privs_retire_expectations: false
polkit_privs_force: false
polkit_privs_allow_spawn: false
polkit_privs_executable: polkit-privs
polkit_privs_report_changes: true
