<?xml version="1.0" encoding="UTF-8"?>
<!-- Takes news of an affiliation (TS 24.379 9.2.2.3.5). -->
<scenario name="answer-notify">
  <recv request="NOTIFY"><action>
    ${is-in-dialog}
    ${has-header Contact &lt;sip:.+}
    ${has-header Event presence}
    ${has-header Subscription-State active;expires=[0-9]+}
    ${has-header Content-Type application/pidf[+]xml}
    ${has entity=&quot;${aid}&quot;}
    ${checks}
  </action></recv>
  <send><![CDATA[
    ${ok}
    Content-Length: 0
  ]]></send>
  <Reference variables="seen"/>
</scenario>
