<?xml version="1.0" encoding="UTF-8"?>
<!-- A re-INVITE that is allowed in part: warning 149, then INFO (TS 24.379 6.3.3.1.18). -->
<scenario name="partial-reinvite">
  <send><![CDATA[
    ${request INVITE}
    ${invitation}
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true"><action>
    ${has-answer}
    ${has-warning 149}
    ${checks}
  </action></recv>
  <!-- An INFO that does not wait for the ACK comes now, and fails the call. -->
  <pause milliseconds="300"/>
  <send><![CDATA[
    ${ack [next_url] -ack}
  ]]></send>
  <recv request="INFO"><action>
    ${is-in-dialog}
    ${has-header Info-Package g.3gpp.mcptt-info}
    ${has-header Content-Disposition Info-Package}
    ${has-header Content-Type application/vnd.3gpp.mcptt-info[+]xml}
    ${checks}
  </action></recv>
  <send><![CDATA[
    ${ok}
    Content-Length: 0
  ]]></send>
  <Reference variables="seen"/>
</scenario>
