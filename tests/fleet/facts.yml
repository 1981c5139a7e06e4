---
- name: Save each host's facts beside this playbook
  hosts: all
  gather_facts: false
  tasks:
    - name: Gather
      polkit_default_privs.fleet.status_facts:
        root: "{{ polkit_privs_root }}"
        executable: "{{ polkit_privs_executable }}"

    - name: Save
      ansible.builtin.copy:
        content: "{{ ansible_facts.polkit_default_privs | to_json }}"
        dest: "{{ playbook_dir }}/{{ inventory_hostname }}.json"
        mode: "0644"
