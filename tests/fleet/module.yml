---
- name: Hold the push module to its documentation
  hosts: all
  gather_facts: false
  module_defaults:
    polkit_default_privs.fleet.push:
      root: "{{ polkit_privs_root }}"
      executable: "{{ polkit_privs_executable }}"
  vars:
    drop_ins: /etc/polkit-default-privs/local.d
  tasks:
    - name: Push a file in UTF-16, one from a vault, and text
      polkit_default_privs.fleet.push:
        profile: standard local
        drop_ins:
          - src: wide.local
          - { src: vaulted, name: vaulted.local }
          - { name: text.local, content: "# Büro \e[2J\n" }
          - { name: empty.local, content: "" }
      register: pushed
      diff: true

    - name: See the result
      ansible.builtin.assert:
        that:
          - pushed is changed and pushed.rules_changed
          - pushed.profiles == ['standard', 'local']
          - drop_ins ~ '/wide.local' in pushed.written and pushed.removed == []
          - pushed.decisions | map(attribute='after') | unique == ['no']

    - name: Push what must be refused
      polkit_default_privs.fleet.push:
        drop_ins: "{{ item.files }}"
      register: refused
      failed_when: item.cause not in refused.msg | default('')
      loop:
        - { files: [{ name: ../up.local, content: "" }], cause: no slash }
        - { files: [{ name: .hidden, content: "" }], cause: start with a dot }
        - { files: [{ name: a b.local, content: "" }], cause: cannot be pushed }
        - { files: [{ name: a.txt, content: "" }], cause: does not end in .local }
        - { files: [{ name: a.local }], cause: exactly one of }
        - { files: [{ name: a.local, content: null }], cause: exactly one of }
        - { files: [{ src: wide.local, content: "" }], cause: exactly one of }
        - { files: [{ name: a.local, contents: "" }], cause: Unsupported parameters }
        - { files: [{ src: wide.local }, { src: wide.local }], cause: listed twice }
        - { files: [{ src: gone.local }], cause: cannot read gone.local }

    - name: Push a null, which is what deleting the last item of a list leaves
      polkit_default_privs.fleet.push:
        drop_ins:
      register: refused
      ignore_errors: true

    - name: Give the role a null
      vars:
        polkit_privs_drop_ins:
      block:
        - name: Run the role
          ansible.builtin.include_role:
            name: polkit_default_privs.fleet.polkit_privs
      rescue:
        - name: Keep the message
          ansible.builtin.set_fact:
            role_refusal: "{{ ansible_failed_result.msg }}"

    - name: See that neither passed for an omitted option
      ansible.builtin.assert:
        that:
          - "'drop_ins is null' in refused.msg"
          - "'drop_ins is null' in role_refusal"

    - name: Push to a host without the program
      polkit_default_privs.fleet.push:
        executable: not-installed
      register: refused
      failed_when: "'install polkit-default-privs' not in refused.msg"

    - name: Push under another owner, and take it back
      polkit_default_privs.fleet.push:
        owner: team
        drop_ins: "{{ item }}"
      register: team
      loop:
        - [{ name: team.local, content: "# ours\n" }]
        - []

    - name: See that only its file went
      ansible.builtin.assert:
        that:
          - team.results[1].removed == [drop_ins ~ '/team.local']
          - team.results[1] is changed and team.results[1].decisions == []
