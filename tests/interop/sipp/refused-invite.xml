<?xml version="1.0" encoding="UTF-8"?>
<!-- An INVITE or re-INVITE that must be refused with `status`. -->
<scenario name="refused-invite">
  <send><![CDATA[
    ${request INVITE}
    ${mcptt}
    ${invitation}
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="${status}"><action>
    ${has-header To .*;tag=.+}
    ${checks}
  </action></recv>
  <send><![CDATA[
    ${ack ${target}}
  ]]></send>
  <Reference variables="seen"/>
</scenario>
