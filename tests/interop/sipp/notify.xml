<?xml version="1.0" encoding="UTF-8"?>
<!-- Confirms the affiliation of the gateway (TS 24.379 9.2.2.3.5). -->
<scenario name="notify">
  <send><![CDATA[
    ${request NOTIFY}
    ${contact}
    Event: presence
    Subscription-State: active;expires=4294967295
    Content-Type: application/pidf+xml
    Content-Length: [len]

    <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="${fire}">
    <tuple id="${gateway}"><status>
    <m:affiliation client="urn:uuid:5b1f0c52-7d3e-4a10-9c44-000000000001" expires="2162-01-01T00:00:00Z"/>
    </status></tuple>
    </presence>
  ]]></send>
  <recv response="200"><action>
    ${has-header CSeq ${cseq} NOTIFY}
  </action></recv>
  <Reference variables="seen"/>
</scenario>
