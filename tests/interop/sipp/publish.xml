<?xml version="1.0" encoding="UTF-8"?>
<!-- Affiliates `member` to the group homed in the gateway (TS 24.379 9.2.2.2.6). -->
<scenario name="publish">
  <send><![CDATA[
    ${request PUBLISH}
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    P-Asserted-Identity: <${us}>
    Event: presence
    Expires: ${expires}
    ${multipart}

    --b1
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    ${target-is ${aid}}${user ${member}}
    </mcptt-Params></mcpttinfo>
    --b1
    Content-Type: application/pidf+xml

    <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="${aid}">
    <tuple id="${member}"><status><m:affiliation client="${anas-client}"/></status></tuple>
    <m:p-id>p-${expires}</m:p-id>
    </presence>
    --b1--
  ]]></send>
  <recv response="${status}"><action>
    ${has-header To .*;tag=.+}
    ${checks}
  </action></recv>
  <Reference variables="seen"/>
</scenario>
