<interface name="org.freedesktop.LogControl1">
  <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="false"/>
  <property name="LogLevel" type="s" access="readwrite"/>
  <property name="LogTarget" type="s" access="read"/>
  <property name="SyslogIdentifier" type="s" access="read"/>
</interface>
