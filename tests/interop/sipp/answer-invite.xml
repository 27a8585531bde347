<?xml version="1.0" encoding="UTF-8"?>
<!-- Answers a call. The end that is not the focus refreshes the session. -->
<scenario name="answer-invite">
  <recv request="INVITE"><action>
    ${is-mcptt}
    ${has-offer}
    ${has-header Session-Expires 1800}
    ${checks}
  </action></recv>
  <send><![CDATA[
    ${ok ;tag=sipp}
    ${acceptance}
  ]]></send>
  <recv request="ACK"><action>
    ${is-in-dialog}
  </action></recv>
  <Reference variables="seen"/>
</scenario>
