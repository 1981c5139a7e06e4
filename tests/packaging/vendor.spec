# Another package, with one file.
Name:      vendor-%{product}
Version:   1
Release:   1
Summary:   Another package
License:   MIT OR Apache-2.0
BuildArch: noarch

%description
Another package.

%install
install -D -m 644 %{content} %{buildroot}%{path}

%files
%{path}
