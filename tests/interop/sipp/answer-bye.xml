<?xml version="1.0" encoding="UTF-8"?>
<!-- The gateway ends a call. -->
<scenario name="answer-bye">
  <recv request="BYE"><action>
    ${is-in-dialog}
  </action></recv>
  <send><![CDATA[
    ${ok}
    Content-Length: 0
  ]]></send>
  <Reference variables="seen"/>
</scenario>
