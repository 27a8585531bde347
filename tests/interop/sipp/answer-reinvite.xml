<?xml version="1.0" encoding="UTF-8"?>
<!-- Accepts an upgrade or a cancel. -->
<scenario name="answer-reinvite">
  <recv request="INVITE"><action>
    ${is-in-dialog}
    ${has-offer}
    ${checks}
  </action></recv>
  <send><![CDATA[
    ${ok}
    ${acceptance}
  ]]></send>
  <recv request="ACK"><action>
    ${is-in-dialog}
  </action></recv>
  <Reference variables="seen"/>
</scenario>
