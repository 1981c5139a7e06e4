---
# Rolls the policy in the polkit_privs_* variables out to the group `canary`, and then to the rest.
# A host that fails, or cannot be reached, ends the whole run.

- name: Try the policy on every host, changing none
  hosts: all
  become: true
  gather_facts: false
  any_errors_fatal: true
  check_mode: true
  diff: false
  tasks:
    - name: Validate the push
      ansible.builtin.import_role:
        name: polkit_default_privs.fleet.polkit_privs
      vars:
        polkit_privs_report_changes: false

- name: Change the canaries, one at a time
  hosts: canary
  become: true
  gather_facts: false
  any_errors_fatal: true
  serial: 1
  tasks: &push_and_confirm
    - name: Push
      ansible.builtin.import_role:
        name: polkit_default_privs.fleet.polkit_privs

    # Add the checks of your own services here.
    - name: Confirm that the pushed rules are installed
      ansible.builtin.assert:
        that:
          - ansible_facts.polkit_default_privs.state == 'current'
          - ansible_facts.polkit_default_privs.installed_digest == polkit_privs_result.digest
        fail_msg: "{{ ansible_facts.polkit_default_privs.reason }}"
        quiet: true
      when: not ansible_check_mode

- name: Change the other hosts, in growing batches
  hosts: all:!canary
  become: true
  gather_facts: false
  any_errors_fatal: true
  serial: [1, 25%, 100%]
  tasks: *push_and_confirm
