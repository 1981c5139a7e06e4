# Stands in for the RPM of release 0.1.0: its name, epoch and ghosts, and its script for removal.
Name:    polkit-default-privs
Epoch:   1
Version: 0.1.0
Release: 1
Summary: A stand-in for release 0.1.0
License: MIT OR Apache-2.0

%description
A stand-in for release 0.1.0.

%install
cd %{buildroot}
mkdir -p usr/bin usr/sbin usr/etc/%{name}/profiles
echo 0.1.0 | tee usr/bin/polkit-privs usr/sbin/chkstat-polkit >usr/sbin/set_polkit_default_privs

%preun -f %{tests}/released/0.1.0-before-removal.sh

%files
/usr/bin/*
/usr/sbin/*
%global kept %ghost %config(noreplace) %verify(not mode user group) %attr(0644,root,root)
%{kept} /etc/polkit-1/rules.d/90-default-privs.rules
%{kept} /etc/%{name}.local
%{kept} /etc/%{name}.easy
%{kept} /etc/%{name}.standard
%{kept} /etc/%{name}.restrictive
%{kept} /usr/etc/%{name}/profiles/easy
%{kept} /usr/etc/%{name}/profiles/standard
%{kept} /usr/etc/%{name}/profiles/restrictive
%ghost %dir /usr/etc/%{name}/profiles
%ghost %dir /usr/etc/%{name}
