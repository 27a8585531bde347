<?xml version="1.0" encoding="UTF-8"?>
<!-- An upgrade or a cancel that must be accepted in full (TS 24.379 10.1.1.4.7, 11.1.1.4.3). -->
<scenario name="reinvite">
  <send><![CDATA[
    ${request INVITE}
    ${invitation}
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true"><action>
    ${has-answer}
    ${lacks Warning:}
  </action></recv>
  <send><![CDATA[
    ${ack [next_url] -ack}
  ]]></send>
  <Reference variables="seen"/>
</scenario>
