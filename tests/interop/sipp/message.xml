<?xml version="1.0" encoding="UTF-8"?>
<!-- An alert, a cancel or a receipt (TS 29.379 clause 12). -->
<scenario name="message">
  <send><![CDATA[
    ${request MESSAGE}
    ${mcptt}
    ${multipart}

    ${info-part}
    ${more}
    --b1--
  ]]></send>
  <recv response="${status}"><action>
    ${has-header To .*;tag=.+}
    ${checks}
  </action></recv>
  <Reference variables="seen"/>
</scenario>
