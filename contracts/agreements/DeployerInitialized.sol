// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {Initializable} from "@openzeppelin/contracts/proxy/utils/Initializable.sol";

/// @title A contract that is wired to others after it is deployed, once, and by its deployer alone
abstract contract DeployerInitialized is Initializable {
    address private immutable DEPLOYER = msg.sender;

    error NotDeployer(address caller);
    error NotAContract(address target);

    modifier onlyDeployer() {
        require(msg.sender == DEPLOYER, NotDeployer(msg.sender));
        _;
    }

    function _requireContract(address target) internal view {
        require(target.code.length > 0, NotAContract(target));
    }
}
