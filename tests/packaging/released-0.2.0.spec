# Stands in for the main RPM of release 0.2.0, whose scripts did nothing when it was upgraded.
Name:    polkit-privs
Version: 0.2.0
Release: 0
Summary: A stand-in for release 0.2.0
License: MIT OR Apache-2.0

%description
A stand-in for release 0.2.0.

%install
cd %{buildroot}
mkdir -p usr/bin usr/lib/polkit-default-privs
echo 0.2.0 | tee usr/bin/polkit-privs >usr/lib/polkit-default-privs/reapply

%files
/usr/bin/*
/usr/lib/polkit-default-privs
%ghost %config(noreplace) %verify(not mode user group) %attr(0644,root,root) /etc/polkit-1/rules.d/90-default-privs.rules
