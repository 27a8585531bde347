<?xml version="1.0" encoding="UTF-8"?>
<!-- Sets a call up. The mcptt-info `says` whose it is (TS 24.379 10.1, 11.1). -->
<scenario name="invite">
  <send><![CDATA[
    ${request INVITE}
    ${mcptt}
    ${invitation}
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="180" optional="true"/>
  <recv response="200" rrs="true"><action>
    ${has-header P-Asserted-Identity &lt;${them}>}
    ${has-answer}
    ${checks}
  </action></recv>
  <send><![CDATA[
    ${ack [next_url] -ack}
  ]]></send>
  <Reference variables="seen"/>
</scenario>
