<?xml version="1.0" encoding="UTF-8"?>
<!-- Accepts the affiliation of the gateway to a group on the server (TS 24.379 9.2.2.3.3). -->
<scenario name="answer-publish">
  <recv request="PUBLISH"><action>
    ${is-mcptt}
    ${has-header Event presence}
    ${has-header Expires 4294967295}
    ${has-target ${fire}}
    ${has-user ${gateway}}
    ${has Content-Type: application/pidf[+]xml}
    ${has entity=&quot;${fire}&quot;}
    ${has &lt;tuple id=&quot;${gateway}&quot;>}
    ${has &lt;affiliation [^>]*client=&quot;${uuid}&quot;}
    ${has &lt;p-id[^>]*>[^&lt;]+&lt;/}
  </action></recv>
  <send><![CDATA[
    ${ok ;tag=sipp}
    Expires: 4294967295
    Content-Length: 0
  ]]></send>
  <Reference variables="seen"/>
</scenario>
