<?xml version="1.0" encoding="UTF-8"?>
<!-- Accepts the subscription that follows it (TS 24.379 9.2.2.3.4). -->
<scenario name="answer-subscribe">
  <recv request="SUBSCRIBE"><action>
    ${is-mcptt}
    ${has-header Contact &lt;sip:.+}
    ${has-header Event presence}
    ${has-header Expires 4294967295}
    ${has-header Accept application/pidf[+]xml}
    ${has-target ${fire}}
    ${has-user ${gateway}}
    ${has Content-Type: application/simple-filter[+]xml.*@id=&quot;${gateway}&quot;}
  </action></recv>
  <send><![CDATA[
    ${ok ;tag=sipp}
    ${contact}
    Expires: 4294967295
    Content-Length: 0
  ]]></send>
  <Reference variables="seen"/>
</scenario>
