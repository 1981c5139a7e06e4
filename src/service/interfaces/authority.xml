<interface name="org.freedesktop.PolicyKit1.Authority">
  <method name="EnumerateActions">
    <arg name="locale" type="s" direction="in"/>
    <arg name="action_descriptions" type="a(ssssssuuua{ss})" direction="out"/>
  </method>
  <method name="CheckAuthorization">
    <arg name="subject" type="(sa{sv})" direction="in"/>
    <arg name="action_id" type="s" direction="in"/>
    <arg name="details" type="a{ss}" direction="in"/>
    <arg name="flags" type="u" direction="in"/>
    <arg name="cancellation_id" type="s" direction="in"/>
    <arg name="result" type="(bba{ss})" direction="out"/>
  </method>
  <method name="CancelCheckAuthorization">
    <arg name="cancellation_id" type="s" direction="in"/>
  </method>
  <method name="RegisterAuthenticationAgent">
    <arg name="subject" type="(sa{sv})" direction="in"/>
    <arg name="locale" type="s" direction="in"/>
    <arg name="object_path" type="s" direction="in"/>
  </method>
  <method name="RegisterAuthenticationAgentWithOptions">
    <arg name="subject" type="(sa{sv})" direction="in"/>
    <arg name="locale" type="s" direction="in"/>
    <arg name="object_path" type="s" direction="in"/>
    <arg name="options" type="a{sv}" direction="in"/>
  </method>
  <method name="UnregisterAuthenticationAgent">
    <arg name="subject" type="(sa{sv})" direction="in"/>
    <arg name="object_path" type="s" direction="in"/>
  </method>
  <method name="AuthenticationAgentResponse">
    <arg name="cookie" type="s" direction="in"/>
    <arg name="identity" type="(sa{sv})" direction="in"/>
  </method>
  <method name="AuthenticationAgentResponse2">
    <arg name="uid" type="u" direction="in"/>
    <arg name="cookie" type="s" direction="in"/>
    <arg name="identity" type="(sa{sv})" direction="in"/>
  </method>
  <method name="AuthenticationAgentResponse3">
    <arg name="cookie" type="s" direction="in"/>
    <arg name="identity" type="(sa{sv})" direction="in"/>
    <arg name="subject" type="(sa{sv})" direction="in"/>
  </method>
  <method name="EnumerateTemporaryAuthorizations">
    <arg name="subject" type="(sa{sv})" direction="in"/>
    <arg name="temporary_authorizations" type="a(ss(sa{sv})tt)" direction="out"/>
  </method>
  <method name="RevokeTemporaryAuthorizations">
    <arg name="subject" type="(sa{sv})" direction="in"/>
  </method>
  <method name="RevokeTemporaryAuthorizationById">
    <arg name="id" type="s" direction="in"/>
  </method>
  <signal name="Changed"/>
  <property name="BackendName" type="s" access="read"/>
  <property name="BackendVersion" type="s" access="read"/>
  <property name="BackendFeatures" type="u" access="read"/>
</interface>
