# Owns the same paths, in the same ways, as openSUSE's package. Its profiles list one action.
Name:      polkit-default-privs
Version:   1550+20240620
Release:   %{update}
Summary:   A stand-in for openSUSE's package
License:   MIT OR Apache-2.0
BuildArch: noarch

%description
A stand-in for openSUSE's package.

%install
cd %{buildroot}
mkdir -p .%{programs} "$(dirname .%{profiles}easy)" etc/polkit-1/rules.d
for name in easy standard restrictive; do
	echo "org.freedesktop.udisks2.filesystem-mount %{result}" >.%{profiles}$name
done
%{?flat:echo >.%{local_file}}
cp %{tests}/support/opensuse.sh .%{programs}/set_polkit_default_privs
for file in man/man5/%{name}.5 man/man8/set_polkit_default_privs.8 \
	fillup-templates/sysconfig.security-polkit_default_privs; do
	install -D -m 644 .%{profiles}easy usr/share/$file
done
cp .%{programs}/set_polkit_default_privs .%{programs}/chkstat-polkit

%post
%{programs}/set_polkit_default_privs

%files
%attr(0755,root,root) %{programs}/*
/usr/share/man/man?/*
/usr/share/fillup-templates/*
%ghost %attr(0644,root,root) /etc/polkit-1/rules.d/90-default-privs.rules
%if 0%{?flat}
%config %{profiles}easy
%config %{profiles}standard
%config %{profiles}restrictive
%config(noreplace) %{local_file}
%else
/usr/etc/polkit-default-privs
%endif
