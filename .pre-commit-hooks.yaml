- id: polkit-lint
  name: polkit lint
  description: Finds polkit rules that never load or that grant root, and faults in .policy files.
  entry: polkit-privs lint --standalone --deny-warnings --quiet
  language: rust
  files: '\.(rules|policy|pkla)(\.(in|cmake|template|tmpl|tpl))*$'
  require_serial: true
