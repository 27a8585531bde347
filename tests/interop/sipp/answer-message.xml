<?xml version="1.0" encoding="UTF-8"?>
<!-- Accepts an alert, a cancel or a receipt (TS 29.379 clause 12). -->
<scenario name="answer-message">
  <recv request="MESSAGE"><action>
    ${is-mcptt}
    ${lacks session-type}
    ${checks}
  </action></recv>
  <send><![CDATA[
    ${ok ;tag=sipp}
    Content-Length: 0
  ]]></send>
  <Reference variables="seen"/>
</scenario>
