---
- name: Install polkit-privs
  polkit_default_privs.fleet.install:
    src: "{{ polkit_privs_packages }}"
    root: "{{ polkit_privs_root if query('ansible.builtin.varnames', '^polkit_privs_root$') else omit }}"
  when: polkit_privs_packages | length > 0
  register: polkit_privs_installation
  changed_when: polkit_privs_installation.installed | default([]) | length > 0 and polkit_privs_report_changes | bool

- name: Say that the policy cannot be tried yet
  ansible.builtin.debug:
    msg: The package is not installed in check mode, so the policy is not tried on this host.
  when: polkit_privs_installation.postponed | default(false)

- name: Push the polkit policy
  polkit_default_privs.fleet.push:
    # `default(omit)` would also omit a variable that is set but refers to an undefined one, and the
    # host would keep its old policy in silence. Asking for the name makes that an error.
    profile: "{{ polkit_privs_profile if query('ansible.builtin.varnames', '^polkit_privs_profile$') else omit }}"
    drop_ins: "{{ polkit_privs_drop_ins if query('ansible.builtin.varnames', '^polkit_privs_drop_ins$') else omit }}"
    expectations: "{{ polkit_privs_expectations if query('ansible.builtin.varnames', '^polkit_privs_expectations$') else omit }}"
    owner: "{{ polkit_privs_owner }}"
    adopt: "{{ polkit_privs_adopt }}"
    retire_expectations: "{{ polkit_privs_retire_expectations }}"
    force: "{{ polkit_privs_force }}"
    allow_spawn: "{{ polkit_privs_allow_spawn }}"
    root: "{{ polkit_privs_root if query('ansible.builtin.varnames', '^polkit_privs_root$') else omit }}"
    executable: "{{ polkit_privs_executable }}"
  when: not polkit_privs_installation.postponed | default(false)
  register: polkit_privs_result
  changed_when: polkit_privs_result is changed and polkit_privs_report_changes | bool

- name: Gather the state of the polkit policy
  polkit_default_privs.fleet.status_facts:
    root: "{{ polkit_privs_root if query('ansible.builtin.varnames', '^polkit_privs_root$') else omit }}"
    executable: "{{ polkit_privs_executable }}"
  when: not polkit_privs_installation.postponed | default(false)
