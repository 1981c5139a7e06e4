---
namespace: polkit_default_privs
name: fleet
version: 0.3.0
description: Push polkit profiles, drop-ins and expectations to hosts, all or none
readme: README.md
authors:
  - The polkit-default-privs contributors
license:
  - MIT
  - Apache-2.0
tags:
  - linux
  - security
  - polkit
build_ignore:
  - .ansible
  - .ansible-lint
  - .mypy_cache
  - .ruff_cache
  - pyproject.toml
