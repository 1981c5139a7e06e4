---
- name: Run the role on all hosts at once
  hosts: all
  gather_facts: false
  roles:
    - polkit_default_privs.fleet.polkit_privs
