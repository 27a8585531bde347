<?xml version="1.0" encoding="UTF-8"?>
<!-- Watches the affiliation of `member` (TS 24.379 9.2.2.2.7). -->
<scenario name="subscribe">
  <send><![CDATA[
    ${request SUBSCRIBE}
    ${contact}
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    P-Asserted-Identity: <${us}>
    Event: presence
    Expires: 4294967295
    Accept: application/pidf+xml
    ${multipart}

    --b1
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    ${target-is ${aid}}${user ${member}}
    </mcptt-Params></mcpttinfo>
    --b1--
  ]]></send>
  <recv response="200"><action>
    ${has-header Expires 4294967295}
    ${has-header Contact &lt;sip:.+}
  </action></recv>
  <Reference variables="seen"/>
</scenario>
