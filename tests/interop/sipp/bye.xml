<?xml version="1.0" encoding="UTF-8"?>
<!-- Leaves a call. -->
<scenario name="bye">
  <send><![CDATA[
    ${request BYE}
    Content-Length: 0
  ]]></send>
  <recv response="200"><action>
    ${has-header CSeq ${cseq} BYE}
  </action></recv>
  <Reference variables="seen"/>
</scenario>
