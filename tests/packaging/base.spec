# Provides what our packages require, for the solver. The test's machine has the files themselves.
Name:      base
Version:   1
Release:   1
Summary:   A stand-in for the base system and its patterns
License:   MIT OR Apache-2.0
Provides:  %{provided}
Requires:  polkit-default-privs

%description
A stand-in for the base system and its patterns.

%files
